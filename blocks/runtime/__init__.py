"""Graphs of blocks, and the threads, processes and sockets that run them."""

from blocks.runtime.block import Batch, Block, Port, RunError, SetupError, Source
from blocks.runtime.endpoint import Endpoint
from blocks.runtime.graph import Graph
from blocks.runtime.host_sink import HostSink
from blocks.runtime.host_source import HostSource
from blocks.runtime.keys import make_keys
from blocks.runtime.report import BlockReport, Report
from blocks.runtime.run import Run

__all__ = [
    "Batch",
    "Block",
    "BlockReport",
    "Endpoint",
    "Graph",
    "HostSink",
    "HostSource",
    "Port",
    "Report",
    "Run",
    "RunError",
    "SetupError",
    "Source",
    "make_keys",
]

"""The life of a thread or process that runs blocks: prepare, wait, work, wait, close."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import zmq

from blocks.runtime import system
from blocks.runtime.block import Batch, Block, RunError, Source
from blocks.runtime.pipes import TICK_MS, Inlet, Outlet, Pipe
from blocks.runtime.plan import Plan
from blocks.runtime.stage import Aborted, Notify, Stage

Figures = dict[tuple[int, int], tuple[int, float, int]]
"""Frames, busy seconds and backlog bytes of each replica."""


class Worker:
    """Obeys the run's commands, and tells it of each step and of any failure."""

    def __init__(self, stages: list[Stage], notify: Notify) -> None:
        self.stages, self._notify = stages, notify
        self._gates = {gate: threading.Event() for gate in ("go", "close")}

    def obey(self, command: str, *arguments: Any) -> None:
        """Take a command, from any thread."""
        if command == "set":
            node, name, value = arguments
            for stage in self.stages:
                if stage.seat[0] == node:
                    stage.changes.append((name, value))
        elif command in self._gates:
            self._gates[command].set()
        else:
            for stage in self.stages:
                stage.abort() if command == "abort" else stage.stop()
            if command == "abort":
                for gate in self._gates.values():
                    gate.set()

    def figures(self) -> Figures:
        """The counters as they are now, from any thread."""
        return {stage.seat: (stage.frames, stage.busy_s, 0) for stage in self.stages}

    def live(self) -> None:
        """The whole life. Nothing closes before every block has finished, so no data is cut off."""
        failed = True
        with contextlib.ExitStack() as stack:
            stack.callback(self._notify, "closed", self.stages[0].seat)
            with self._reporting():
                self._open(stack)
                for stage in self.stages:
                    stage.prepare()
                self._notify("prepared")
                self._greet()
                self._pass("ready", "go")
                self._work()
                self._pass("finished", "close")
                failed = False
            for stage in self.stages:
                with self._reporting():
                    stage.close(failed)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except Aborted:
            pass
        except RunError as error:
            self._notify("failed", error)
        except BaseException as error:
            self._notify("failed", self.stages[0].failure(error))

    def _pass(self, event: str, gate: str) -> None:
        self._notify(event)
        self._gates[gate].wait()
        if self.stages[0].aborted:
            raise Aborted

    def _open(self, stack: contextlib.ExitStack) -> None:
        """Open what links the stages to others."""

    def _greet(self) -> None:
        """Wait until every link is joined at both ends."""

    def _work(self) -> None:
        raise NotImplementedError


class LinkedWorker(Worker):
    """One replica between its sockets.

    Order is kept by turns. A lone block deals its batches to the replicas after it in rotation.
    A replica answers each with one turn, however many batches that holds, and the block after
    the replicas collects the turns in the same rotation.
    """

    def __init__(
        self,
        plan: Plan,
        seat: tuple[int, int],
        block: Block,
        pipes: list[Pipe],
        context: zmq.Context,
        notify: Notify,
    ) -> None:
        node, replica = seat
        self._stage = Stage(block, plan.nodes[node].name, seat, notify)
        super().__init__([self._stage], notify)
        self._context = context
        self._replicated = plan.nodes[node].replicas > 1
        self._pipes_in = [
            [pipe for pipe in pipes if (pipe.link, pipe.target) == (link, replica)]
            for link, (_, target) in enumerate(plan.links)
            if target == node
        ]
        self._pipes_out = [
            [pipe for pipe in pipes if (pipe.link, pipe.source) == (link, replica)]
            for link, (source, _) in enumerate(plan.links)
            if source == node
        ]
        self._turn = 0

    def figures(self) -> Figures:
        backlog = sum(pipe.backlog_bytes for link in self._pipes_in for pipe in link)
        return {self._stage.seat: (self._stage.frames, self._stage.busy_s, backlog)}

    def _open(self, stack: contextlib.ExitStack) -> None:
        def opened(kind: Any, pipe: Pipe) -> Any:
            end = kind(pipe, self._context, self._stage.tick)
            stack.callback(end.socket.close)
            return end

        self._inlets = [[opened(Inlet, pipe) for pipe in link] for link in self._pipes_in]
        self._outlets = [[opened(Outlet, pipe) for pipe in link] for link in self._pipes_out]

    def _greet(self) -> None:
        for link in [*self._inlets, *self._outlets]:
            for end in link:
                end.greet()

    def _work(self) -> None:
        system.yield_when_woken()
        stage = self._stage
        if isinstance(stage.block, Source):
            with contextlib.closing(stage.produce()) as batches:
                for batch in batches:
                    if batch is not None:
                        self._send("batch", batch)
        else:
            self._consume()
        for batch in stage.finish():
            self._send("batch", batch)
        for link in self._outlets:
            for outlet in link:
                outlet.end(stage.stream_end)

    def _consume(self) -> None:
        # Each link's inlets, with the one whose turn it is first.
        links = [list(link) for link in self._inlets]
        while links:
            link = links[0] if len(links) == 1 else self._first_ready(links)
            inlet = link[0]
            header, batch = inlet.receive()
            if header["type"] == "end":
                self._stage.learn_end(header["stream_end"])
                del link[0]
                if not link:
                    links = [other for other in links if other]
                continue
            more = header.get("more", False)
            self._handle(batch, more)
            del batch
            inlet.answer()
            if not more:
                link.append(link.pop(0))
            self._stage.tick()

    def _first_ready(self, links: list[list[Inlet]]) -> list[Inlet]:
        """A link with a message due. It goes to the back, so that none starves the others."""
        waiting = [(link[0].socket, zmq.POLLIN) for link in links]
        while not (ready := zmq.zmq_poll(waiting, TICK_MS)):
            self._stage.tick()
        index = next(i for i, link in enumerate(links) if link[0].socket is ready[0][0])
        links.append(links.pop(index))
        return links[-1]

    def _handle(self, batch: Batch | None, more: bool) -> None:
        output = None if batch is None else self._stage.process(batch)
        if isinstance(output, Batch):
            self._send("batch", output, more and self._replicated)
            return
        for part in output or ():
            self._send("batch", part, self._replicated)
        if self._replicated and not more:
            self._send("pass")

    def _send(self, kind: str, batch: Batch | None = None, more: bool = False) -> None:
        for link in self._outlets:
            link[self._turn % len(link)].send(kind, batch, more)
        self._turn += not more

from .link import link_blocks as link_blocks
from .measure.link_test import LinkTest as LinkTest
from .measure.replay import replay as replay
from .monitor.server import Monitor as Monitor

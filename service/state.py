"""The parts of a running service, as routes and background tasks see them."""

import time
from dataclasses import dataclass

from service.access.policy import Access
from service.settings import Settings
from service.turbines import Turbines


def now_ms() -> int:
    return time.time_ns() // 1_000_000


@dataclass
class Service:
    settings: Settings
    access: Access
    turbines: Turbines

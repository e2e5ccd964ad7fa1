"""`windwatch demo`."""

import socket
from pathlib import Path
from tempfile import TemporaryDirectory

from service.cli.options import with_settings
from service.settings import Settings


@with_settings
def demo(settings: Settings) -> None:
    """Run a simulated test, with no set-up. Its data is thrown away at the end, unless you give --db."""
    from service import demo  # slow to import, and --help does not need it
    from service.access.policy import Access
    from service.run import run
    from service.state import Service

    Access(settings)  # refuses an open address before any work is done
    print("All data in this demo is simulated. Making its history...", flush=True)
    with TemporaryDirectory(prefix="windwatch-demo-") as folder:
        changes: dict[str, object] = {"port": _free(settings.host, settings.port, "the dashboard")}
        if not settings.broker:
            changes["mqtt_port"] = _free(settings.host, settings.mqtt_port, "MQTT")
        if "db" not in settings.model_fields_set:
            changes["db"] = f"sqlite:///{Path(folder, 'demo.db')}"
        settings = settings.model_copy(update=changes)
        scenarios, plans, from_ms = demo.prepare(settings.db, Path(folder))

        async def go_on(service: Service) -> None:
            print(f"\nOpen {service.url} in a browser. Ctrl+C ends the demo.\n", flush=True)
            await demo.stream(service, scenarios, from_ms)

        run(settings, plans, extra=go_on, notice=demo.NOTICE)


def _free(host: str, port: int, purpose: str) -> int:
    """That port; or if it is taken, 0, which leaves the choice to the system."""
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError:
        print(f"Port {port} is taken, so {purpose} gets another.", flush=True)
        return 0
    return port

"""Set up logging to standard error, as plain text or as one JSON object a line."""

import asyncio
import json
import logging
import time
import warnings

from stream_calc.times import to_iso

_USUAL_ATTRIBUTES = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_QUIET = ("alembic", "httpx", "uvicorn", "websockets")  # at INFO they would log addresses, which may hold secrets


class _Text(logging.Formatter):
    converter = staticmethod(time.gmtime)

    def formatMessage(self, record: logging.LogRecord) -> str:
        """One line, so that text from outside cannot pose as an entry."""
        return super().formatMessage(record).replace("\r", "\\r").replace("\n", "\\n")


class _Json(logging.Formatter):
    def __init__(self, worker: str) -> None:
        super().__init__()
        self._worker = worker

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": to_iso(int(record.created * 1000)),
            "level": record.levelname.lower(),
            "worker": self._worker,
            "logger": record.name,
            "message": record.getMessage(),
        }
        entry |= {name: value for name, value in vars(record).items() if name not in _USUAL_ATTRIBUTES}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """Drop the traceback that uvicorn logs for a request cancelled at shutdown. It logs the cancelling too."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def set_up_logs(log_format: str, worker: str) -> None:
    handler = logging.StreamHandler()
    text = _Text("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    handler.setFormatter(_Json(worker) if log_format == "json" else text)
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    logging.getLogger("uvicorn.error").addFilter(_is_no_cancellation)
    logging.captureWarnings(True)
    warnings.filterwarnings("ignore", "The 'alias' attribute")  # FastAPI causes it, for a model that is built late
    for name in _QUIET:
        logging.getLogger(name).setLevel(logging.WARNING)

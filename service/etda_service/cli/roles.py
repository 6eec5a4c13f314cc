"""etda serve, api and worker."""

import os
import signal
import socket
import threading
from argparse import Namespace
from pathlib import Path

from etda_service.api.access import Access
from etda_service.launcher.listening import listen
from etda_worker.logs import configure_logging
from etda_worker.settings import DEFAULT_DATA_DIR, Settings


def serve(options: Namespace) -> None:
    from etda_service.launcher.supervisor import Service

    configure_logging()
    data_dir = options.data_dir or Path(os.environ.get("ETDA_DATA_DIR") or DEFAULT_DATA_DIR)
    stop_signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        stop_signals.append(signal.SIGHUP)

    def stop(*_: object) -> None:
        for number in stop_signals:
            signal.signal(number, lambda *_: None)
        raise SystemExit(0)

    for number in stop_signals:
        signal.signal(number, stop)
    host, port, workers = options.host, options.port, options.workers
    with Service(host=host, port=port, data_dir=data_dir, workers=workers) as service:
        print(f"etda is ready at {service.url} (API reference at /docs; Ctrl-C stops)", flush=True)
        threading.Event().wait()


def api(options: Namespace) -> None:
    import uvicorn

    from etda_service.api.app import create_app
    from etda_service.api.backend import Backend
    from etda_worker.store.checking import require_usable

    configure_logging()
    access = Access.from_environment()
    access.check_listening_on(options.host)
    backend = Backend(Settings.from_environment(), access)
    require_usable(backend.store)
    app = create_app(backend)
    config = uvicorn.Config(
        app, log_config=None, access_log=False, timeout_graceful_shutdown=2, timeout_keep_alive=30
    )
    inherited = options.fd is not None
    with (
        socket.socket(fileno=options.fd) if inherited else listen(options.host, options.port) as one
    ):
        uvicorn.Server(config).run([one])


def worker(options: Namespace) -> int:
    from etda_worker.worker import has_live_worker, run_worker

    settings = Settings.from_environment()
    return int(not has_live_worker(settings)) if options.check else run_worker(settings)

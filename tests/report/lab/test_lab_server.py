import asyncio
import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest
from lab_samples import dawdle, running_lab

import lossdsl
from lossdsl.report.lab.server import listening
from lossdsl.report.lab.workers import Worker


def test_it_answers_only_its_own_page():
    with running_lab("fnd", "two_bus") as address:
        port = urlsplit(address).port

        def status(path, body=None, **headers):
            connection = HTTPConnection("127.0.0.1", port, timeout=60)
            headers = {"Content-Type": "application/json"} | {
                k.replace("_", "-"): v for k, v in headers.items()
            }
            connection.request("GET" if body is None else "POST", path, body, headers)
            with connection.getresponse() as response:
                return response.status

        sockets = [each for child in psutil.Process().children() for each in child.net_connections("tcp")]
        assert {each.laddr.ip for each in sockets if each.laddr.port == port} == {"127.0.0.1"}
        assert status("/") == status("/setup", Host=f"localhost:{port}") == 200
        for host in ("example.test", f"localhost.example.test:{port}", ""):
            assert status("/") != status("/setup", Host=host) == 403
        question = json.dumps({"texts": ["model m extends fnd\nend"], "positions": {}})
        for origin in ("http://example.test", "null", f"http://127.0.0.1:{port + 1}"):
            assert status("/ask/0", question, Origin=origin) == 403
        assert status("/ask/0", question, Content_Type="text/plain") == 403
        assert status("/../server.py") == status("/%2e%2e%2fserver.py") == status("/server.py") == 404
        for body in ("", "[]", '{"texts": [], "positions": {}}', "[" * 100_000):
            assert status("/ask/0", body) == 400
        assert status("/ask/0", question, Origin=address.rstrip("/")) == 200


def test_a_port_in_use_is_refused():
    with listening(0) as taken, pytest.raises(lossdsl.Error, match=r"port \d+ cannot be used"):
        listening(taken.getsockname()[1])


def test_a_slow_answer_gives_way_to_a_newer_question():
    async def lecture():
        worker = Worker(dawdle, longest=600)
        await worker.start()
        slow = asyncio.create_task(worker.ask(600))
        await asyncio.sleep(0.05)
        replies = await asyncio.gather(slow, worker.ask(600), worker.ask(0))
        await worker.close()
        return replies

    assert asyncio.run(lecture()) == [{"overtaken": True}, {"overtaken": True}, {"slept": 0}]


def test_a_worker_that_hangs_or_dies_is_replaced():
    async def lecture():
        worker = Worker(dawdle, longest=1.5)
        replies = [await worker.ask(question) for question in (600, "exit", 0)]
        await worker.close()
        return replies

    hung, died, last = asyncio.run(lecture())
    assert "`--time-limit`" in hung["error"]["message"]
    assert "ended with no answer" in died["error"]["message"]
    assert last == {"slept": 0}

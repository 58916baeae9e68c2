import asyncio
import json

from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.service.checkpoints import checkpoint_on_demand
from tests.support.endpoints import reply


def test_checkpoints_go_to_a_job_that_was_started_again_between_two_requests(server):
    """Flink takes a request for a job that it does not know, and reports the failure only as its result."""
    live, taken = "old", []

    def answer(request):
        match request.path.split("/")[2:]:
            case ["overview"]:
                body = {"jobs": [{"jid": live, "name": "job", "state": "RUNNING"}]}
            case [_, "checkpoints"]:
                body = {"request-id": "1"}
            case [job, *_]:
                taken.extend([job] * (job == live))
                operation = {"checkpointId": 1} if job == live else {"failureCause": {"class": "FlinkJobNotFound"}}
                body = {"status": {"id": "COMPLETED"}, "operation": operation}
        return reply(json.dumps(body).encode())

    async def write_to_each_job():
        nonlocal live
        written = asyncio.Event()
        task = asyncio.create_task(checkpoint_on_demand(FlinkApi(server.url.rsplit("/", 1)[0]), "job", written))
        async with asyncio.timeout(20):
            for live in ("old", "new"):
                written.set()
                while live not in taken:
                    await asyncio.sleep(0.02)
        task.cancel()

    server.answer = answer
    asyncio.run(write_to_each_job())
    assert taken == ["old", "new"]

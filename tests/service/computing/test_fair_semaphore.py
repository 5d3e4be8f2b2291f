import asyncio

import pytest
from starlette.exceptions import HTTPException

from asaem_service.computing.fair_semaphore import FairSemaphore


def test_a_workspace_takes_half_at_most_and_the_longest_waiting_is_next():
    async def scenario():
        slots, inside, leave = FairSemaphore(4, 60.0), [], {}

        async def work(name):
            async with slots.acquired(name[0]):
                inside.append(name)
                await leave.setdefault(name, asyncio.Event()).wait()

        async def settled():
            for _ in range(10):
                await asyncio.sleep(0)
            return " ".join(inside)

        tasks = {name: asyncio.create_task(work(name)) for name in ("a1", "a2", "a3", "a4", "a5", "b1", "b2", "c1")}
        assert await settled() == "a1 a2 b1 c1"
        tasks["a3"].cancel()
        for name in ("a1", "b1", "c1"):
            leave[name].set()
        assert await settled() == "a1 a2 b1 c1 b2 a4"

    asyncio.run(scenario())


def test_nobody_waits_without_end():
    async def scenario():
        slots = FairSemaphore(2, 0.01)
        async with slots.acquired("a"):
            with pytest.raises(HTTPException, match="503"):
                await slots.acquired("a").__aenter__()
        async with slots.acquired("a"):
            pass

    asyncio.run(scenario())

"""The exchange is a replaceable part, whose two sides know only what their messages bring."""

import numpy as np
import pytest
import simpy

from aircomp.models.access import Access
from aircomp.models.conditions import ACCESSES
from aircomp.simulator import Order, Policy, simulate
from aircomp.simulator.exchanges.base import Exchange, Wake
from aircomp.simulator.world.clock import TICKS_PER_SLOT, Inbox, Phase
from helpers import hovering_plan, world

STEP = TICKS_PER_SLOT // 10


def add_a_slow_access(loses_feedback_in, log):
    """A new access is two classes, and changes no other file."""

    class Slow(Access):
        name = "slow"

    class SlowExchange(Exchange):
        """Each message takes a tenth of a slot. Devices invert the fading, and stay silent without feedback."""

        plays = Slow

        def collect(self, task):
            inbox = Inbox(self.clock)
            yield simpy.Timeout(self.clock, STEP)
            self.clusters[task.cluster].put(Wake(task, inbox))
            cluster = yield inbox.next()
            if task.slot not in loses_feedback_in:
                cluster.post(self.medium.fading(task), STEP)
            yield self.clock.until(task.slot, Phase.LISTEN)
            return self.medium.receive(task)

        def answer(self, wake, budget):
            task, inbox = wake.task, Inbox(self.clock)
            wake.caller.post(inbox, STEP)
            feedback = inbox.next()
            yield feedback | simpy.Timeout(self.clock, 5 * STEP)
            log.append(self.clock.now / TICKS_PER_SLOT)
            draw, burst = self.medium.prepare(task, feedback.value if feedback.triggered else np.ones((1, 1)))
            burst.level, _ = budget.pay(task.samples, task.power_w, feedback.triggered / burst.estimate)
            self.medium.send(task, draw, burst)


class Serving(Policy):
    def decide(self, seen):
        return Order(serve=0)


@pytest.mark.parametrize(("policy", "trials"), [("plan", 500), (Serving(), 20)])
def test_an_exchange_may_take_time_and_lose_a_message(policy, trials, request):
    log = []
    add_a_slow_access({1}, log)
    request.addfinalizer(lambda: ACCESSES.pop("slow"))
    result = simulate(
        hovering_plan([0, 1, 2], 3), world(channel__rician_k_db=10, link__access="slow"), trials=trials, policy=policy
    )
    assert log == pytest.approx([0.3, 1.6, 2.3])
    heard = [event["mse_given_channel"] for event in result.trace if event["event"] == "receive"]
    inverted, silent = 0.01 / (0.05 * 4**2), 1 / 4
    assert heard == pytest.approx([inverted, silent + inverted, inverted], rel=1e-5)

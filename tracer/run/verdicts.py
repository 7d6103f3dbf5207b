"""Which of a run's verdicts to announce."""

from tracer.history.briefs import Brief

STANDS_FOR = 3600.0  # s before a change short of a fault is announced


class Changes:
    """Which verdicts are news. One odd sweep makes a "watch", so that has to last."""

    def __init__(self) -> None:
        self.announced: dict[str, str] = {}  # the gist, by module
        self._waiting: dict[str, tuple[str, float]] = {}

    def is_news(self, module: str, brief: Brief, now: float) -> bool:
        """Whether to announce this verdict, at a time of the monotonic clock."""
        last = self.announced.get(module, "ok")
        new = " ".join([brief.level, *sorted(brief.findings)])  # what has to differ
        gist, since = self._waiting.pop(module, (None, now))
        if new == last or brief.level == "unknown":  # which is the bench's trouble
            return False
        since = since if gist == new else now
        if brief.level == "watch" and now - since < STANDS_FOR:
            self._waiting[module] = new, since
            return False
        self.announced[module] = new
        return True

    def is_due(self, module: str, now: float) -> bool:
        """Whether a change has waited long enough to be looked at again."""
        return module in self._waiting and now - self._waiting[module][1] >= STANDS_FOR

"""When a fault that goes on is worth another warning."""


class Tally:
    """Passes each kind of fault once, and again whenever its count has grown tenfold."""

    def __init__(self) -> None:
        self._reported: dict[str, int] = {}

    def is_news(self, kind: str, count: int) -> bool:
        if count == 0 or count < 10 * self._reported.get(kind, 0):
            return False
        self._reported[kind] = count
        return True

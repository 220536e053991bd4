"""What the engines for maps on a domain share: the time counts the generations, and each call takes one."""

from abc import abstractmethod

from .engine import Engine, Problem, Watcher


class GenerationEngine(Engine):
    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        super().__init__(problem, watcher)
        self._steps = 0

    @property
    def t(self) -> float:
        return self._steps

    @property
    def steps(self) -> int:
        return self._steps

    def advance(self, target: float) -> bool:
        if self._steps < target:
            self._step()
        return self._steps >= target

    @abstractmethod
    def _step(self) -> None:
        """Take one generation, and count it."""

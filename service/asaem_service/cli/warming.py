"""warm-up: compile every kernel ahead."""

from argparse import Namespace

from asaem.compilation import cache_directory, warm_up_everything


def warm_up(arguments: Namespace) -> None:
    print("Compiling every kernel that the cache lacks for this processor. That can take three minutes.", flush=True)
    warm_up_everything()
    print(f"They are in {cache_directory()}.")

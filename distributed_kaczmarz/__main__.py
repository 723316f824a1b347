"""Run the `kaczmarz` command as `python -m distributed_kaczmarz`."""

from .cli import main

main()

from harmonica_rt.cli.console import results


def compile() -> None:
    """Compile the decoder now, so that nobody has to wait for it later. Run it once after installing."""
    from harmonica_rt.workflows.warm_up import warm_up

    warm_up(with_decomposing=True)
    results.print("All is compiled.")

"""The program that runs one of OpenSim's tools. It is a process of its own, and never imported.

OpenSim changes the working directory, keeps class defaults from one model to the next, and can
crash on bad input; none of that may reach the user's process.
"""

import sys


def main(tool: str, setup: str) -> int:
    import opensim

    opensim.IO.SetPrecision(14)
    try:
        succeeded = getattr(opensim, tool)(setup).run()
    except RuntimeError as error:
        print(" ".join(str(error).split()), file=sys.stderr)
        return 1
    print(opensim.GetVersion())
    return 0 if succeeded else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

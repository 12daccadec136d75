"""`blindofdm doctor`: what is installed, what is wrong, and how to mend it."""

import argparse

from ..installation.diagnosis import diagnose
from .output import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 1 if a fault was found. It never looks for a radio."


def run(arguments: argparse.Namespace) -> int:
    findings = []
    for finding in diagnose():
        findings.append(finding)
        if not arguments.json:
            print(f"{finding.state:<8} {finding.subject:<14} {finding.detail}", flush=True)
            if finding.mend:
                print(f"{'':<23} mend: {finding.mend}", flush=True)
    healthy = all(finding.state != "fault" for finding in findings)
    if arguments.json:
        print_json({"healthy": healthy, "findings": [finding._asdict() for finding in findings]})
    return 0 if healthy else 1

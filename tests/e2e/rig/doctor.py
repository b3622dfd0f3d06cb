"""Runs `hesrpt doctor`, and sorts what it finds."""

import json


class Diagnosis:
    """`check` is a check's name, and its subject if it has one, as in "pool gpu"."""

    def __init__(self, shell, *arguments, code):
        printed = shell.run("doctor", "-o", "json", *arguments, code=code).stdout
        self.findings = json.loads(printed)["findings"]
        assert all(each["remedy"] for each in self.findings if each["status"] != "ok")
        assert "as a bug" not in printed

    def statuses(self, check):
        return [each["status"] for each in self.findings if _name(each) == check]

    def words(self, check):
        found = (each for each in self.findings if _name(each) == check)
        return " ".join(f"{each['message']} {each['remedy']}" for each in found)

    def checks_that_are(self, status):
        return {_name(each) for each in self.findings if each["status"] == status}


def _name(finding):
    return f"{finding['check']} {finding['subject']}".strip()

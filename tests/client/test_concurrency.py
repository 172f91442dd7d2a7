"""libgrainfs beside writers, other threads and clients that misbehave, with a tiny cache."""

from driver import ScenarioCase, scenarios
from files import harness


@scenarios("against_a_shadow_file", "overwritten_items", "overwritten_pages",
           "truncated_and_punched", "mapped_and_unmapped", "more_threads_than_lanes",
           "daemon_killed_under_readers", "stopped_and_killed_clients", "scribbling_client")
class DefaultPolicy(ScenarioCase):
    options = "cache_size=1M"


@scenarios("against_a_shadow_file", "scribbling_client")
class MixturePolicy(ScenarioCase):
    options = "cache_size=1M,policy=gmm"


if __name__ == "__main__":
    harness.main()

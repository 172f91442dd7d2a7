"""libgrainfs on a mount: its calls, what its handles outlive, and who may attach."""

from driver import ScenarioCase, scenarios
from files import harness


@scenarios("open_errors", "leased_file", "sizes_and_offsets", "bad_reads", "large_gather",
           "far_into_a_sparse_file", "hits_are_counted", "hits_make_no_system_call")
class Interface(ScenarioCase):
    pass


@scenarios("forked_children", "socket_closed_by_the_program", "unlinked_and_replaced",
           "stores_through_a_mapping", "daemon_killed", "daemon_terminated",
           "unmounted_with_a_handle_open", "remounts")
class Lifetime(ScenarioCase):
    pass


@scenarios("successive_files", "more_files_than_slots", "large_gather",
           "overwritten_during_a_copy", "truncated_during_a_copy", "evicted_during_a_copy")
class TinyCache(ScenarioCase):
    options = "cache_size=1M"


@scenarios("damaged_ring_is_replaced", "arena_is_read_only", "wrong_tokens",
           "daemon_identity_is_checked", "scribbled_buffer_is_not_cached")
class Guards(ScenarioCase):
    pass


@harness.needs_root
@scenarios("without_client_group")
class OtherUsers(ScenarioCase):
    options = "allow_other"


@harness.needs_root
@scenarios("with_client_group")
class ClientGroup(ScenarioCase):
    options = "allow_other,client_group=60002"


if __name__ == "__main__":
    harness.main()

daemon_deps = [fs_dep, fuse, jansson]
daemon_lib = static_library('daemon',
  'clients.c', 'daemon.c', 'loop.c', 'mounts.c', 'notifier.c', 'ops.c', 'ops_control.c',
  'ops_files.c', 'ops_hints.c', 'ops_names.c', 'options.c', 'report.c', 'session.c',
  'stats_json.c', 'unmount.c', 'wire.c',
  dependencies: daemon_deps)
daemon_dep = declare_dependency(link_with: daemon_lib, dependencies: daemon_deps)

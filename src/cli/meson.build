cli_sources = files('bench.c', 'grow.c', 'hint.c', 'list.c', 'main.c', 'mount.c', 'phases.c',
  'run.c', 'run_preload.c', 'run_program.c', 'run_report.c', 'sim.c', 'sim_tiers.c', 'stats.c',
  'stats_prometheus.c', 'stats_snapshot.c', 'stats_text.c', 'stats_watch.c', 'trace.c', 'umount.c',
  'usage.c')
cli_deps = [bench_dep, client_dep, daemon_dep]

grainfs = executable('grainfs', cli_sources, dependencies: cli_deps, install: true)

# The helpers of mount(8) and umount(8) are this program under other names.
foreach helper : ['mount.grainfs', 'umount.fuse.grainfs']
  install_symlink(helper,
    pointing_to: '..' / get_option('bindir') / 'grainfs',
    install_dir: get_option('sbindir'))
endforeach

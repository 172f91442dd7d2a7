cli_sources = files('bench.c', 'main.c', 'mount.c', 'run.c', 'run_preload.c', 'run_program.c',
  'run_report.c', 'sim.c', 'stats.c', 'trace.c', 'umount.c', 'usage.c')
cli_deps = [bench_dep, client_dep, daemon_dep, run_dep]

grainfs = executable('grainfs', cli_sources, dependencies: cli_deps, install: true)

# mount(8) runs mount.TYPE, which is this program under another name.
install_symlink('mount.grainfs',
  pointing_to: '..' / get_option('bindir') / 'grainfs',
  install_dir: get_option('sbindir'))

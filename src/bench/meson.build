# `grainfs_*` is left to whoever links this: client_dep, or a test's own stand-in.
bench_deps = [base_dep, cache_dep, daemon_dep, device_dep, jansson, libm, uring, zstd]
bench_lib = static_library('bench',
  'bench.c', 'cached.c', 'child.c', 'compare.c', 'content.c', 'copy.c', 'copy_stage.c', 'crew.c',
  'distribution.c', 'histogram.c', 'layout.c',
  'link_graph.c', 'link_store.c', 'linkbench.c', 'map.c',
  'metadata.c', 'metadata_cases.c', 'mixture.c', 'mount_stats.c',
  'page_io.c', 'page_lru.c', 'phases.c', 'plan.c',
  'progress.c', 'readers.c', 'recsys.c', 'replay.c', 'report.c', 'rig.c', 'scratch.c',
  'sequential.c', 'site.c', 'stage.c', 'synthetic.c', 'table.c', 'trace.c', 'trace_fields.c',
  'trace_text.c', 'train.c',
  'sim/belady.c', 'sim/json.c', 'sim/machine.c', 'sim/plot.c', 'sim/results.c', 'sim/sim.c',
  'sim/spool.c', 'sim/tiers.c', 'sim/tiers_results.c',
  dependencies: bench_deps)
bench_dep = declare_dependency(link_with: bench_lib, dependencies: bench_deps)

cache_lib = static_library('cache',
  'admit.c', 'balance.c', 'cache.c', 'file.c', 'fine.c', 'hint.c', 'index.c', 'item.c', 'memory.c',
  'page.c', 'ranges.c', 'room.c', 'slab.c', 'slots.c', 'victim.c',
  dependencies: [base_dep, policy_dep])
cache_dep = declare_dependency(link_with: cache_lib, dependencies: [base_dep, policy_dep])

tier_deps = [base_dep, device_dep, policy_dep, store_dep]
tier_lib = static_library('tier',
  'advisor.c', 'manager.c', 'move.c', 'mover.c', 'route.c', 'tier.c',
  dependencies: tier_deps)
tier_dep = declare_dependency(link_with: tier_lib, dependencies: tier_deps)

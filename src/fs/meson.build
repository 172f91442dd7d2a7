fs_deps = [base_dep, device_dep, policy_dep, cache_dep, store_dep, tier_dep]
fs_lib = static_library('fs',
  'acl.c', 'attr.c', 'batch.c', 'blocks.c', 'fetch.c', 'file.c', 'fs.c', 'held.c',
  'hint.c', 'hot_list.c', 'hot_store.c', 'inode.c', 'keep.c', 'names.c', 'prefetch.c',
  'read.c', 'readahead.c', 'record.c',
  'rename.c', 'stats.c', 'tiers.c', 'upkeep.c', 'waiting_read.c', 'warm.c',
  'write.c', 'writeback.c', 'xattr.c',
  dependencies: fs_deps)
fs_dep = declare_dependency(link_with: fs_lib, dependencies: fs_deps)

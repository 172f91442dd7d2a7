store_lib = static_library('store',
  'area.c', 'check.c', 'check_chunks.c', 'check_extents.c', 'check_findings.c', 'check_inodes.c',
  'check_pages.c', 'check_repair.c', 'check_tree.c', 'rebuild.c', 'salvage.c',
  'chunk_map.c', 'chunk_table.c', 'chunks.c', 'pairing.c',
  'copies.c', 'db.c', 'db_statement.c', 'entry.c', 'extent.c', 'extent_map.c', 'format.c',
  'free_table.c', 'grow.c', 'grow_plan.c', 'inode.c', 'model.c',
  'rows.c', 'runs.c', 'schema.c', 'space.c', 'store.c', 'superblock.c',
  'vfs.c', 'wal.c', 'xattr.c',
  gnu_symbol_visibility: 'hidden',
  dependencies: [device_dep, sqlite, xxhash])
store_dep = declare_dependency(link_with: store_lib, dependencies: [device_dep, sqlite, xxhash])

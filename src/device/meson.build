device_lib = static_library('device',
  'delay.c', 'device.c', 'extend.c', 'fault.c', 'file.c', 'inbox.c', 'lock.c', 'memory.c',
  'queue.c', 'remote.c', 'remote_name.c',
  gnu_symbol_visibility: 'hidden',
  dependencies: [base_dep, dependency('dl'), uring])
device_dep = declare_dependency(link_with: device_lib, dependencies: [base_dep, uring])

subdir('rbd')

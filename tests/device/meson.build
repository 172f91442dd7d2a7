device_support = files('support.c')

cmocka_tests += [
  {'name': 'device_file', 'sources': files('file.c') + device_support, 'deps': [device_dep]},
  {'name': 'device_remote_name', 'sources': files('remote_name.c'), 'deps': [device_dep]},
  {'name': 'device_queue', 'sources': files('queue.c') + device_support, 'deps': [device_dep],
   'suite': ['unit', 'threads']},
  {'name': 'device_fault', 'sources': files('fault.c') + device_support, 'deps': [device_dep],
   'suite': ['unit', 'threads']},
]

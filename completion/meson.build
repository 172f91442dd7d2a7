# bash-completion loads the file that is named after the command.
completions = get_option('datadir') / 'bash-completion/completions'
install_data('grainfs.bash', rename: 'grainfs', install_dir: completions)
foreach program : ['fsck.grainfs', 'mkfs.grainfs', 'mount.grainfs', 'umount.fuse.grainfs']
  install_symlink(program, pointing_to: 'grainfs', install_dir: completions)
endforeach

package store

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// diskSpace describes the file system that holds a file.
func diskSpace(path string) (capacity, used, free int64) {
	var fs unix.Statfs_t
	if unix.Statfs(filepath.Dir(path), &fs) != nil || fs.Blocks == 0 {
		return unknownSpace, 0, unknownSpace
	}
	bytes := func(blocks uint64) int64 { return int64(blocks * uint64(fs.Frsize)) }
	return bytes(fs.Blocks), bytes(fs.Blocks - fs.Bfree), bytes(fs.Bavail)
}

// allocated returns the space that a file holds, which for a copy may be less than its size.
func allocated(path string) int64 {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return 0
	}
	return min(stat.Size, stat.Blocks*512)
}

// allocate makes a file hold so much space. A failure shows in what allocated returns.
func allocate(path string, size int64) {
	if allocated(path) == size {
		return
	}
	file, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY, ownerOnly)
	if err != nil {
		return
	}
	defer file.Close()
	if file.Truncate(size) == nil {
		_ = unix.Fallocate(int(file.Fd()), 0, 0, size)
	}
}

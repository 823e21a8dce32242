//go:build !linux

package store

// Only Linux keeps a reserve. Elsewhere, SQLite's own errors show a full disk.

func diskSpace(string) (capacity, used, free int64) { return unknownSpace, 0, unknownSpace }

func allocated(string) int64 { return 0 }

func allocate(string, int64) {}

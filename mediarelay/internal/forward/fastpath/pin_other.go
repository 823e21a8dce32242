//go:build !linux

package fastpath

// DetachAll does nothing, as only Linux has anything to detach.
func DetachAll(string) error { return nil }

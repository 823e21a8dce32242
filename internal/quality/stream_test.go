package quality

import (
	"testing"
	"unsafe"
)

func TestStreamSize(t *testing.T) {
	// The allocator's next size is 3072, and it takes 8 bytes for itself.
	if size := unsafe.Sizeof(stream{}); size > 2688-8 {
		t.Errorf("a stream takes %d bytes", size)
	}
}

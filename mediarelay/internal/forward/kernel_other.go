//go:build !linux

package forward

import "errors"

// NewKernel fails, because the kernel forwarder needs Linux.
func NewKernel(Config) (Forwarder, error) {
	return nil, errors.New("forwarding in the kernel needs Linux")
}

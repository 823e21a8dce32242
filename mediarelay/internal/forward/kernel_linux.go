package forward

import "errors"

// NewKernel returns a Forwarder that relays latched RTP in the kernel.
func NewKernel(Config) (Forwarder, error) {
	return nil, errors.New("this build has no eBPF program")
}

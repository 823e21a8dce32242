package node

import "golang.org/x/sys/unix"

// spareDescriptors is for the store, the listeners, HTTP and their like.
const spareDescriptors = 256

// prepareDescriptors makes room for one on each media port, and warns if they would run
// out first. Go has already raised the soft limit as far as the hard one allows.
func (n *Node) prepareDescriptors() {
	const perCall = 4 // RTP and RTCP on each of two legs
	media := n.cfg.Media
	needed := uint64(len(media.Addresses)*(int(media.MaxPort)-int(media.MinPort)+1) + spareDescriptors)
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return
	}
	if limit.Cur < needed {
		n.log.Warn("the limit on open files does not cover media.ports; raise it with LimitNOFILE or ulimit -n",
			"limit", limit.Cur, "needed", needed, "enough_for_calls", (max(limit.Cur, spareDescriptors)-spareDescriptors)/perCall)
	}
	growDescriptorTable(int(min(needed, limit.Cur)))
}

// growDescriptorTable has the table reach its full size now. Linux otherwise doubles it as
// calls are set up, and each time holds up a processor for an RCU grace period, some 10 ms.
// A failure costs only those pauses.
func growDescriptorTable(size int) {
	if highest, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, size-1); err == nil {
		_ = unix.Close(highest)
	}
}

package node

import "syscall"

// spareDescriptors is for the store, the listeners, HTTP and their like.
const spareDescriptors = 256

// warnOfFewDescriptors says so if they would run out before the media ports do.
// Go has already raised the soft limit as far as the hard one allows.
func (n *Node) warnOfFewDescriptors() {
	const perCall = 4 // RTP and RTCP on each of two legs
	media := n.cfg.Media
	needed := uint64(len(media.Addresses)*(int(media.MaxPort)-int(media.MinPort)+1) + spareDescriptors)
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) == nil && limit.Cur < needed {
		n.log.Warn("the limit on open files does not cover media.ports; raise it with LimitNOFILE or ulimit -n",
			"limit", limit.Cur, "needed", needed, "enough_for_calls", (max(limit.Cur, spareDescriptors)-spareDescriptors)/perCall)
	}
}

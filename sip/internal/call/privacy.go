package call

import (
	"github.com/xrsbc/xrsbc/internal/shape"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// keepPrivate makes a side's "Privacy: id" last until it sends another Privacy. Some
// peers do not repeat it in a refresh, and RFC 3325 §7 leaves such a message to us.
// dst is what src, from that side, has become.
func (c *Call) keepPrivate(dst, src *sipmsg.Message, from side) {
	switch private := &c.details.private[from]; {
	case !src.Has("Privacy"):
		if *private && c.trunks[from.Other()].Shape.Untrusted {
			shape.Withhold(dst)
		}
	case *private != shape.WantsPrivacy(src):
		*private = !*private
		c.saving.Soon()
	}
}

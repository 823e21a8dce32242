package offeranswer

import (
	"github.com/xrsbc/xrsbc/internal/sdpline"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// withholdSDP takes the addresses out of a description that is neither offer nor answer.
func withholdSDP(m *sipmsg.Message) { m.EditSDP(sdpline.WithoutMedia) }

// replaceSDP puts sdp in the place of the first description in m. Any other is
// withheld, because its media would pass the SBC by.
func replaceSDP(m *sipmsg.Message, sdp []byte) {
	replaced := false
	m.EditSDP(func(old []byte) []byte {
		if replaced {
			return sdpline.WithoutMedia(old)
		}
		replaced = true
		return sdp
	})
}

package analyze

import (
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// sipMessage is the little of a SIP message that tells a call's story. A
// capture is read for what its peers did, so nothing is refused as invalid.
type sipMessage struct {
	status int    // 0 for a request
	method string // from CSeq, so that a response has one too
	cseq   uint32

	callID         string
	from, to       string // bare URIs
	fromTag, toTag string
	// branch names the transaction on one hop, and upstreamBranch that on the
	// first hop if a proxy has passed the message on.
	branch, upstreamBranch string
	agent, contentType     string
	body                   []byte
	// whole is for the headers that few messages need read. No call keeps it.
	whole *sipmsg.Message
}

// maxFieldBytes bounds what a call keeps of each header.
const maxFieldBytes = 512

// keepField copies text, so that a call does not hold on to the whole message.
func keepField(text string) string { return strings.Clone(text[:min(len(text), maxFieldBytes)]) }

// skim reads a message. missing is how much of its body is not in data.
func skim(data []byte) (m *sipMessage, missing int) {
	read, missing := sipmsg.Skim(data)
	from, to := sipmsg.SkimAddress(read.Get("From")), sipmsg.SkimAddress(read.Get("To"))
	m = &sipMessage{
		status: read.Status, callID: keepField(read.CallID()), branch: keepField(read.Branch()),
		from: keepField(from.URI), fromTag: keepField(from.Tag()),
		to: keepField(to.URI), toTag: keepField(to.Tag()),
		agent: keepField(read.Agent()), contentType: keepField(read.Get("Content-Type")), body: read.Body, whole: read,
	}
	if vias := read.List("Via"); len(vias) > 1 {
		m.upstreamBranch = keepField(sipmsg.BranchOf(vias[len(vias)-1]))
	}
	if fields := strings.Fields(read.Get("CSeq")); len(fields) == 2 {
		n, _ := strconv.ParseUint(fields[0], 10, 32) // the method counts even if the number is out of range
		m.cseq, m.method = uint32(n), keepField(fields[1])
	}
	return m, missing
}

// sdp returns the message's session description, which may be one part of its body.
func (m *sipMessage) sdp() []byte {
	whole := sipmsg.Message{Body: m.body}
	whole.Add("Content-Type", m.contentType)
	if whole.HasType("application/sdp") {
		return m.body // even if what follows the type is malformed
	}
	return whole.SDP()
}

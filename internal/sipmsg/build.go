package sipmsg

import (
	"crypto/rand"
	"hash/maphash"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// usualHeaders is room for the header lines of an ordinary message.
const usualHeaders = 12

// NewResponse returns a response with the headers that RFC 3261 §8.2.6 copies
// from req. To gets toTag unless it has a tag already or toTag is empty.
func NewResponse(req *Message, status int, toTag string) *Message {
	m := &Message{Status: status, Reason: ReasonPhrase(status), headers: make([]sip.Header, 0, usualHeaders)}
	m.Copy(req, "Via")
	for _, name := range [...]string{"From", "To", "Call-ID", "CSeq"} {
		if i := req.index(name); i >= 0 {
			m.headers = append(m.headers, req.headers[i])
		}
	}
	if status == sip.StatusTrying {
		m.Copy(req, "Timestamp")
	}
	if to := m.Get("To"); to != "" && toTag != "" && !m.To().Params.Has("tag") {
		m.Set("To", strings.TrimSuffix(to, ";")+string(Params("").With("tag", toTag)))
	}
	return m
}

// NewTag returns a tag with 60 random bits.
func NewTag() string { return rand.Text()[:12] }

// NewBranch returns a branch with 100 random bits.
func NewBranch() string { return BranchCookie + rand.Text()[:20] }

// NewCallID returns a random Call-ID that names no host.
func NewCallID() string { return rand.Text() }

var tagSeed = maphash.MakeSeed()

// StatelessTag returns a To tag that is the same for every repeat of req, and
// for its ACK and CANCEL (RFC 3261 §8.2.7).
func StatelessTag(req *Message) string {
	number, _ := req.CSeq()
	identity := struct {
		callID, fromTag string
		number          uint32
	}{req.CallID(), req.FromTag(), number}
	return strconv.FormatUint(maphash.Comparable(tagSeed, identity), 36)
}

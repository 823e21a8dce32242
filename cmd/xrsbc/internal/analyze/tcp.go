package analyze

import (
	"bytes"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

const (
	// maxConnections bounds the TCP directions followed. One that is forgotten
	// is picked up again at its next message.
	maxConnections = 4096
	// maxMessageBytes bounds a message, and also the segments that wait behind a missing one.
	maxMessageBytes = sipmsg.MaxSize
	// maxWaiting segments may pass a missing one before it is given up.
	maxWaiting = 16
	// retransmitTime is how long TCP takes to repeat a lost segment, twice over.
	retransmitTime = 3 * time.Second
)

// tcpStream cuts one direction of a TCP connection into SIP messages.
type tcpStream struct {
	next    uint32 // the sequence number that follows buffer
	buffer  []byte
	waiting []capture.Packet // in order of sequence number
	// head is that of the message whose body, of bodySize, is being read into buffer.
	head     *sipMessage
	bodySize int
}

// readTCP follows a connection from its opening or, failing that, from the
// first segment that starts a SIP message.
func (a *analyzer) readTCP(p *capture.Packet) {
	key := flow{p.Src, p.Dst}
	s := a.connections.Get(key)
	if p.Opens || s == nil && sipmsg.Starts(p.Payload) {
		s = &tcpStream{next: p.Sequence}
		a.connections.Put(key, s)
	}
	isSIP := s != nil
	if isSIP {
		s.wait(p)
		isSIP = a.drain(s, p.Closes)
		if !isSIP || p.Closes {
			a.connections.Delete(key)
		}
	}
	if !isSIP {
		a.summary.OtherTCP++
	}
}

// drain reads the segments that are in order, and reports whether they may be SIP.
func (a *analyzer) drain(s *tcpStream, closing bool) (isSIP bool) {
	isSIP = true
	for len(s.waiting) > 0 {
		p := s.waiting[0]
		if int32(p.Sequence-s.next) > 0 {
			if !closing && !s.overdue(a.now) {
				break
			}
			s.next, s.buffer, s.head = p.Sequence, nil, nil
			a.summary.UnreadSIP++
		}
		s.waiting = slices.Delete(s.waiting, 0, 1)
		if seen := int(s.next - p.Sequence); seen < len(p.Payload) {
			s.buffer = append(s.buffer, p.Payload[seen:]...)
			s.next += uint32(len(p.Payload) - seen + p.Missing)
			isSIP = s.messages(func(m *sipMessage) { a.readSIP(m, &p) })
			if p.Missing > 0 && isSIP {
				s.buffer, s.head = nil, nil
				a.summary.UnreadSIP++
			}
		}
	}
	return isSIP
}

// wait puts a segment in its place in the queue.
func (s *tcpStream) wait(p *capture.Packet) {
	if len(p.Payload) == 0 {
		return
	}
	i, _ := slices.BinarySearchFunc(s.waiting, p.Sequence, func(w capture.Packet, sequence uint32) int {
		return int(int32(w.Sequence - sequence))
	})
	s.waiting = slices.Insert(s.waiting, i, *p)
	s.waiting[i].Payload = bytes.Clone(p.Payload)
}

// overdue reports whether a missing segment should be taken as never captured.
func (s *tcpStream) overdue(now time.Time) bool {
	held := 0
	for _, p := range s.waiting {
		held += len(p.Payload)
	}
	return len(s.waiting) > maxWaiting || held > maxMessageBytes || now.Sub(s.waiting[0].At) > retransmitTime
}

// messages passes on each whole message in the buffer. If the buffer holds
// something else, it empties it and returns false.
func (s *tcpStream) messages(yield func(*sipMessage)) bool {
	for {
		if s.head == nil {
			s.buffer = bytes.TrimLeft(s.buffer, "\r\n") // keep-alives (RFC 5626 §3.5.1)
			n := sipmsg.HeadLength(s.buffer)
			if len(s.buffer) > 0 && !mayStartSIP(s.buffer) || n < 0 && len(s.buffer) > maxMessageBytes {
				s.buffer = nil
				return false
			}
			if n < 0 {
				return true
			}
			s.head, s.bodySize = skim(s.buffer[:n])
			s.buffer = s.buffer[n:]
		}
		n := s.bodySize
		if n > maxMessageBytes {
			s.head, s.buffer = nil, nil
			return false
		}
		if len(s.buffer) < n {
			return true
		}
		s.head.body = s.buffer[:n]
		yield(s.head)
		s.head, s.buffer = nil, s.buffer[n:]
	}
}

// mayStartSIP is [sipmsg.Starts] for data whose first line may be incomplete.
func mayStartSIP(data []byte) bool {
	return sipmsg.Starts(data) || data[0] >= 'A' && data[0] <= 'Z' && bytes.IndexByte(data, '\n') < 0
}

package transport

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

var errFraming = errors.New("the end of the message cannot be found")

// framer cuts a stream into messages (RFC 3261 §18.3).
type framer struct {
	reader *bufio.Reader
	buffer []byte
	blanks int // empty lines since the last message or ping
	excess int // body bytes of the last message that were too many to keep
}

func newFramer(r io.Reader) *framer { return &framer{reader: bufio.NewReader(r)} }

// await skips empty lines until a message begins, or until they make a ping.
func (f *framer) await() (pinged bool, err error) {
	for {
		c, err := f.reader.ReadByte()
		switch {
		case err != nil:
			return false, err
		case c == '\n':
			if f.blanks++; f.blanks == 2 {
				f.blanks = 0
				return true, nil
			}
		case c != '\r':
			f.blanks = 0
			return false, f.reader.UnreadByte()
		}
	}
}

// next returns a message, valid until the next call. Of one that is too large or
// has no usable length it returns the start, so that it can be refused. After
// an error the stream is of no more use.
func (f *framer) next() ([]byte, error) {
	if err := f.readHead(); err != nil {
		if errors.Is(err, errFraming) {
			return f.buffer, err
		}
		return nil, err
	}
	head := len(f.buffer)
	size, ok := sipmsg.BodySize(f.buffer)
	switch {
	case !ok:
		return f.buffer, errFraming
	case size > sipmsg.MaxSize-head:
		f.excess = size
		return f.buffer, nil
	}
	f.buffer = slices.Grow(f.buffer, size)[:head+size]
	if _, err := io.ReadFull(f.reader, f.buffer[head:]); err != nil {
		return nil, err
	}
	return f.buffer, nil
}

// skipExcess passes over the body of a message that was too large.
func (f *framer) skipExcess() error {
	_, err := f.reader.Discard(f.excess)
	f.excess = 0
	return err
}

func (f *framer) readHead() error {
	f.buffer = f.buffer[:0]
	for !bytes.HasSuffix(f.buffer, []byte("\n\r\n")) && !bytes.HasSuffix(f.buffer, []byte("\n\n")) {
		line, err := f.reader.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
		if f.buffer = append(f.buffer, line...); len(f.buffer) > sipmsg.MaxSize {
			return errFraming
		}
	}
	return nil
}

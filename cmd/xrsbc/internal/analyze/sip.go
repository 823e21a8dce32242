package analyze

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"regexp"
	"strconv"
	"strings"
)

// sipMessage is the little of a SIP message that tells a call's story. A
// capture is read for what its peers did, so nothing is refused as invalid.
type sipMessage struct {
	status int    // 0 for a request
	method string // from CSeq, so that a response has one too
	cseq   uint32

	callID, from, to string
	// via is the top one, and lastVia the bottom one if there are several.
	via, lastVia  string
	agent         string
	contentType   string
	contentLength int // -1 if not given
	body          []byte
}

const sipVersion = "SIP/2.0"

// startsSIP reports whether data begins with a request line or a status line.
func startsSIP(data []byte) bool {
	if len(data) == 0 || data[0] < 'A' || data[0] > 'Z' {
		return false
	}
	line, _, _ := bytes.Cut(data, []byte("\n"))
	return bytes.HasPrefix(line, []byte(sipVersion+" ")) || bytes.HasSuffix(bytes.TrimSpace(line), []byte(" "+sipVersion))
}

// headLength returns the offset of the body, or -1 if there is no blank line.
func headLength(data []byte) int {
	end := 0
	for line := range bytes.Lines(data) {
		end += len(line)
		if string(line) == "\r\n" || string(line) == "\n" {
			return end
		}
	}
	return -1
}

var unfold = strings.NewReplacer("\r\n ", " ", "\r\n\t", " ", "\n ", " ", "\n\t", " ")

// readHead reads a start line and headers.
func readHead(head []byte) *sipMessage {
	m := &sipMessage{contentLength: -1}
	start, headers, _ := strings.Cut(unfold.Replace(string(head)), "\n")
	if fields := strings.Fields(start); len(fields) > 1 && fields[0] == sipVersion {
		m.status, _ = strconv.Atoi(fields[1])
	}
	for line := range strings.Lines(headers) {
		name, value, _ := strings.Cut(line, ":")
		m.readHeader(strings.ToLower(strings.TrimSpace(name)), strings.TrimSpace(value))
	}
	return m
}

// maxHeaderBytes bounds what a call keeps of each header.
const maxHeaderBytes = 512

func (m *sipMessage) readHeader(name, value string) {
	// A copy, so that a call does not hold on to the whole message.
	keep := func(field *string) {
		if *field == "" {
			*field = strings.Clone(value[:min(len(value), maxHeaderBytes)])
		}
	}
	switch name {
	case "call-id", "i":
		keep(&m.callID)
	case "from", "f":
		keep(&m.from)
	case "to", "t":
		keep(&m.to)
	case "via", "v":
		if last := strings.LastIndexByte(value, ','); last >= 0 || m.via != "" {
			m.lastVia = strings.Clone(value[last+1 : min(len(value), last+1+maxHeaderBytes)])
		}
		keep(&m.via)
	case "user-agent", "server":
		keep(&m.agent)
	case "content-type", "c":
		keep(&m.contentType)
	case "content-length", "l":
		if n, err := strconv.ParseUint(value, 10, 31); err == nil {
			m.contentLength = int(n)
		}
	case "cseq":
		if fields := strings.Fields(value); len(fields) == 2 {
			n, _ := strconv.ParseUint(fields[0], 10, 32)
			m.cseq, m.method = uint32(n), strings.Clone(fields[1])
		}
	}
}

// readDatagram reads a message that came over UDP.
func readDatagram(data []byte) *sipMessage {
	n := headLength(data)
	if n < 0 {
		n = len(data)
	}
	m := readHead(data[:n])
	if m.body = data[n:]; m.contentLength >= 0 {
		m.body = m.body[:min(len(m.body), m.contentLength)]
	}
	return m
}

// sdp returns the message's session description, which may be one part of its body.
func (m *sipMessage) sdp() []byte {
	mediaType, params, _ := mime.ParseMediaType(m.contentType)
	if !strings.HasPrefix(mediaType, "multipart/") {
		if isSDP(m.contentType) {
			return m.body
		}
		return nil
	}
	parts := multipart.NewReader(bytes.NewReader(m.body), params["boundary"])
	for {
		part, err := parts.NextRawPart()
		if err != nil {
			return nil
		}
		if isSDP(part.Header.Get("Content-Type")) {
			sdp, _ := io.ReadAll(part) // a cut-off part gives what it has
			return sdp
		}
	}
}

func isSDP(contentType string) bool {
	return strings.HasPrefix(strings.ToLower(contentType), "application/sdp")
}

var (
	tagParam    = regexp.MustCompile(`(?i)\s*;\s*tag\s*=\s*([^;\s]*)`)
	branchParam = regexp.MustCompile(`(?i);\s*branch\s*=\s*([^;,\s]*)`)
)

// splitTag returns a From or To value without its tag, and the tag.
func splitTag(value string) (address, tag string) {
	params := strings.LastIndexByte(value, '>') + 1
	at := tagParam.FindStringSubmatchIndex(value[params:])
	if at == nil {
		return value, ""
	}
	return value[:params+at[0]], value[params+at[2] : params+at[3]]
}

func (m *sipMessage) fromTag() string { _, tag := splitTag(m.from); return tag }
func (m *sipMessage) toTag() string   { _, tag := splitTag(m.to); return tag }

// branch names the transaction on one hop.
func (m *sipMessage) branch() string { return branchOf(m.via) }

// upstreamBranch names the transaction on the first hop, if a proxy has passed the message on.
func (m *sipMessage) upstreamBranch() string { return branchOf(m.lastVia) }

func branchOf(via string) string {
	if match := branchParam.FindStringSubmatch(via); match != nil {
		return match[1]
	}
	return ""
}

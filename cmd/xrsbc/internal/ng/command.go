package ng

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxText bounds the identifiers that a call keeps. Real ones are under 200 bytes.
	maxText = 1024
	// maxDeleteDelay keeps a slip of the unit from holding ports for days.
	maxDeleteDelay = 5 * time.Minute
	// defaultListLimit is rtpengine's.
	defaultListLimit = 32
)

type verb string

const (
	verbPing       verb = "ping"
	verbList       verb = "list"
	verbOffer      verb = "offer"
	verbAnswer     verb = "answer"
	verbDelete     verb = "delete"
	verbQuery      verb = "query"
	verbStatistics verb = "statistics"
	verbOther      verb = "other"
)

// required lists the keys that each verb needs.
var required = map[verb][]string{
	verbPing:       nil,
	verbList:       nil,
	verbStatistics: nil,
	verbOffer:      {"call-id", "from-tag", "sdp"},
	verbAnswer:     {"call-id", "from-tag", "to-tag", "sdp"},
	verbDelete:     {"call-id"},
	verbQuery:      {"call-id"},
}

// command is a request, with its many spellings resolved.
type command struct {
	verb verb
	// In an answer as in its offer, fromTag is the offerer's.
	callID, fromTag, toTag, via string
	sdp                         string
	label, fromURI, toURI       string
	// status is that of the SIP response behind the command, or zero.
	status int
	// direction names the trunks of the SDP's sender and of its receiver.
	direction    [2]string
	receivedFrom netip.Addr
	options      options
	edits        edits
	// deleteDelay is nil unless given.
	deleteDelay    *time.Duration
	limit          int
	fatal          bool
	loopProtect    bool
	takesLoadLimit bool
	// miscast is true while the verb and the tags are not those that the proxy sent: see recast.
	miscast bool
	// fragment is true if the SDP holds only further ICE candidates (RFC 8840).
	fragment bool
	// skipped is what was asked for and is not done.
	skipped []record.Skipped
	// refusal is the reply to a verbOther that names a call.
	refusal error
}

// parseCommand reads what follows the cookie. Even with an error it returns a
// command, whose verb is set.
func parseCommand(text string) (*command, error) {
	cmd := &command{verb: verbOther, limit: defaultListLimit}
	value, err := bencode.Decode(text)
	dict, ok := value.(bencode.Dict)
	if !ok {
		return cmd, errors.Join(errors.New("the command is not a bencode dictionary"), err)
	}
	fields := fieldsOf(dict)
	name := first(fields["command"])
	needed, known := required[verb(name)]
	if !known {
		return cmd, cmd.setUnsupported(name, fields)
	}
	cmd.verb = verb(name)
	for _, key := range needed {
		if first(fields[key]) == "" {
			return cmd, fmt.Errorf("%s needs the key %s", name, key)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		switch err := cmd.set(key, fields[key]); {
		case errors.Is(err, errNumber) && cmd.carriesSDP(): // such as an unset variable, which is no reason to lose a call
			cmd.skip(unknownFlag, key+"="+fields[key][0])
		case err != nil:
			return cmd, err
		}
	}
	return cmd, nil
}

func (c *command) carriesSDP() bool { return c.verb == verbOffer || c.verb == verbAnswer }

// setUnsupported returns the error for a command that is not one of the verbs. If that
// asks for something on a call, the error waits until the call has taken note.
func (c *command) setUnsupported(name string, f fields) error {
	feature := featureOf(normal(name))
	if feature == unknownFlag {
		return fmt.Errorf("xrsbc does not support the command %.64q", name)
	}
	c.refusal = fmt.Errorf("xrsbc does not support %s (%.64q)", feature, name)
	c.callID, c.fromTag, c.toTag = first(f["call-id"]), first(f["from-tag"]), first(f["to-tag"])
	if c.callID == "" || len(c.callID) > maxText {
		return c.refusal
	}
	c.skip(feature, name)
	return nil
}

// set takes one key, which has at least one value.
func (c *command) set(key string, values []string) (err error) {
	if field := c.textField(key); field != nil {
		if len(values[0]) > maxText {
			return fmt.Errorf("%s is longer than %d bytes", key, maxText)
		}
		*field = strings.Clone(values[0]) // so that a call does not keep the whole datagram
		return nil
	}
	switch key {
	case "command":
	case "sdp":
		c.sdp = values[0]
	case "direction":
		copy(c.direction[:], values)
	case "received-from": // the family, then the address
		addr, _ := netip.ParseAddr(strings.Trim(values[len(values)-1], "[]")) // invalid means unknown
		c.receivedFrom = addr.Unmap()
	case "sip-code", "sip-response-code":
		c.status, err = number(key, values[0], 0, 699)
	case "limit":
		c.limit, err = number(key, values[0], 1, 1<<31-1)
	case "delete-delay":
		seconds, err := number(key, values[0], 0, 1<<31-1)
		if err != nil {
			return err
		}
		c.deleteDelay = new(min(time.Duration(seconds)*time.Second, maxDeleteDelay))
	default:
		c.setFlags(key, values)
	}
	return err
}

func (c *command) textField(key string) *string {
	switch key {
	case "call-id":
		return &c.callID
	case "from-tag":
		return &c.fromTag
	case "to-tag":
		return &c.toTag
	case "via-branch":
		return &c.via
	case "label", "from-label":
		return &c.label
	case "from-uri":
		return &c.fromURI
	case "to-uri":
		return &c.toURI
	case "from-interface":
		return &c.direction[0]
	case "to-interface":
		return &c.direction[1]
	}
	return nil
}

var errNumber = errors.New("not a number")

func number(key, text string, lowest, highest int) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < lowest || n > highest {
		return 0, fmt.Errorf("%s is %w from %d to %d", key, errNumber, lowest, highest)
	}
	return n, nil
}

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
)

const (
	// maxText bounds the identifiers that a call keeps. Real ones are under 200 bytes.
	maxText = 1024
	// maxDeleteDelay keeps a slip of the unit from holding ports for days.
	maxDeleteDelay = 5 * time.Minute
	// defaultListLimit is rtpengine's.
	defaultListLimit = 32
	// maxIgnored bounds the names in a warning.
	maxIgnored = 8
)

type verb string

const (
	verbPing   verb = "ping"
	verbList   verb = "list"
	verbOffer  verb = "offer"
	verbAnswer verb = "answer"
	verbDelete verb = "delete"
	verbQuery  verb = "query"
	verbOther  verb = "other"
)

// required lists the keys that each verb needs.
var required = map[verb][]string{
	verbPing:   nil,
	verbList:   nil,
	verbOffer:  {"call-id", "from-tag", "sdp"},
	verbAnswer: {"call-id", "from-tag", "to-tag", "sdp"},
	verbDelete: {"call-id"},
	verbQuery:  {"call-id"},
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
	// deleteDelay is nil unless given.
	deleteDelay    *time.Duration
	limit          int
	fatal          bool
	loopProtect    bool
	takesLoadLimit bool
	ignored        []string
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
		return cmd, unsupportedCommand(name)
	}
	cmd.verb = verb(name)
	for _, key := range needed {
		if first(fields[key]) == "" {
			return cmd, fmt.Errorf("%s needs the key %s", name, key)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if err := cmd.set(key, fields[key]); err != nil {
			return cmd, err
		}
	}
	return cmd, nil
}

// fieldsOf gives each key one spelling and a list of strings, and makes a flag
// of the form key=value a key.
func fieldsOf(dict bencode.Dict) map[string][]string {
	fields := map[string][]string{}
	for _, key := range slices.Sorted(maps.Keys(dict)) {
		name := normal(key)
		for _, value := range flatten(nil, dict[key]) {
			if k, v, found := strings.Cut(value, "="); found && name == "flags" {
				fields[normal(k)] = append(fields[normal(k)], v)
			} else {
				fields[name] = append(fields[name], value)
			}
		}
	}
	return fields
}

// flatten appends the strings in a value. A dictionary's are "key-value".
func flatten(out []string, value any) []string {
	switch v := value.(type) {
	case string:
		out = append(out, v)
	case int64:
		out = append(out, strconv.FormatInt(v, 10))
	case bencode.List:
		for _, item := range v {
			out = flatten(out, item)
		}
	case bencode.Dict:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			if inner := flatten(nil, v[key]); len(inner) > 0 {
				out = append(out, key+"-"+inner[0])
			}
		}
	}
	return out
}

var separators = strings.NewReplacer(" ", "-", "_", "-")

func normal(word string) string { return separators.Replace(strings.ToLower(word)) }

func first(values []string) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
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
	case "sip-code":
		c.status, err = number(key, values[0], 0, 699)
	case "limit":
		c.limit, err = number(key, values[0], 1, 1<<31-1)
	case "delete-delay":
		var seconds int
		seconds, err = number(key, values[0], 0, 1<<31-1)
		c.deleteDelay = new(min(time.Duration(seconds)*time.Second, maxDeleteDelay))
	default:
		return c.setFlags(key, values)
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

func number(key, text string, lowest, highest int) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < lowest || n > highest {
		return 0, fmt.Errorf("%s is not a number from %d to %d", key, lowest, highest)
	}
	return n, nil
}

// warning names the flags that had no effect, if there were any.
func (c *command) warning() string {
	if len(c.ignored) == 0 {
		return ""
	}
	return fmt.Sprintf("ignored: %.64q", c.ignored[:min(len(c.ignored), maxIgnored)])
}

// Package sdes terminates SRTP that is keyed in SDP (RFC 4568): it reads and
// writes crypto attributes, and protects the packets of one leg.
package sdes

import (
	"encoding/base64"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/srtp/v3"
)

type suite struct {
	name              string
	profile           srtp.ProtectionProfile
	keySize, saltSize int
}

// suites are in the order offered. The one that every peer has comes first, for
// those that read no further.
var suites = []suite{
	{"AES_CM_128_HMAC_SHA1_80", srtp.ProtectionProfileAes128CmHmacSha1_80, 16, 14},
	{"AEAD_AES_128_GCM", srtp.ProtectionProfileAeadAes128Gcm, 16, 12},
	{"AEAD_AES_256_GCM", srtp.ProtectionProfileAeadAes256Gcm, 32, 12},
	{"AES_256_CM_HMAC_SHA1_80", srtp.ProtectionProfileAes256CmHmacSha1_80, 32, 14},
	{"AES_CM_128_HMAC_SHA1_32", srtp.ProtectionProfileAes128CmHmacSha1_32, 16, 14},
}

// maxMKI is the longest master key identifier (RFC 4568 §9.1).
const maxMKI = 128

// Crypto is one crypto attribute that the relay can use. It holds a key, so it
// must not be logged.
type Crypto struct {
	tag   string
	suite int
	// master is the key and then the salt. Strings keep a Crypto comparable.
	master, mki string
}

// Choose returns the first usable one of some crypto attributes' values.
func Choose(values []string) (Crypto, bool) {
	for _, value := range values {
		if c, ok := parse(value); ok {
			return c, true
		}
	}
	return Crypto{}, false
}

func parse(value string) (c Crypto, ok bool) {
	fields := strings.Fields(value)
	if len(fields) < 3 || slices.ContainsFunc(fields[3:], changesProtection) {
		return c, false
	}
	if _, err := strconv.ParseUint(fields[0], 10, 32); err != nil {
		return c, false
	}
	c.tag = fields[0]
	c.suite = slices.IndexFunc(suites, func(s suite) bool { return strings.EqualFold(s.name, fields[1]) })
	method, info, _ := strings.Cut(fields[2], ":")
	// Several keys, separated by semicolons, are not supported.
	if c.suite < 0 || !strings.EqualFold(method, "inline") || strings.Contains(info, ";") {
		return c, false
	}
	parts := strings.Split(info, "|")
	master, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(parts[0], "="))
	if err != nil || len(master) != suites[c.suite].keySize+suites[c.suite].saltSize {
		return c, false
	}
	c.master = string(master)
	if number, size, hasMKI := strings.Cut(parts[len(parts)-1], ":"); hasMKI {
		c.mki, ok = parseMKI(number, size)
		return c, ok
	}
	return c, true
}

// changesProtection reports whether a session parameter is one that must be
// understood. The window size is only a hint (RFC 4568 §6.3).
func changesProtection(parameter string) bool {
	return !strings.HasPrefix(parameter, "-") && !strings.HasPrefix(strings.ToUpper(parameter), "WSH=")
}

func parseMKI(number, size string) (string, bool) {
	bytes, err := strconv.Atoi(size)
	if err != nil || bytes < 1 || bytes > maxMKI || len(number) > 3*maxMKI {
		return "", false
	}
	value, ok := new(big.Int).SetString(number, 10)
	if !ok || value.Sign() < 0 || value.BitLen() > 8*bytes {
		return "", false
	}
	return string(value.FillBytes(make([]byte, bytes))), true
}

// Suite returns the name of the attribute's cipher suite.
func (c Crypto) Suite() string { return suites[c.suite].name }

// value returns the attribute's value.
func (c Crypto) value() string {
	value := c.tag + " " + c.Suite() + " inline:" + base64.StdEncoding.EncodeToString([]byte(c.master))
	if c.mki != "" {
		value += "|" + new(big.Int).SetBytes([]byte(c.mki)).String() + ":" + strconv.Itoa(len(c.mki))
	}
	return value
}

func (c Crypto) context(options ...srtp.ContextOption) (*srtp.Context, error) {
	s := suites[c.suite]
	if c.mki != "" {
		options = append(options, srtp.MasterKeyIndicator([]byte(c.mki)))
	}
	return srtp.CreateContext([]byte(c.master[:s.keySize]), []byte(c.master[s.keySize:]), s.profile, options...)
}

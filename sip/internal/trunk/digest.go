package trunk

import (
	"bytes"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"hash"
	"io"
	"slices"
	"strings"

	"github.com/icholy/digest"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// challengeHeaders gives, for each status that is a challenge, the header that
// holds it and the header that answers it.
var challengeHeaders = map[int]struct{ challenge, answer string }{
	401: {"WWW-Authenticate", "Authorization"},
	407: {"Proxy-Authenticate", "Proxy-Authorization"},
}

// ChallengeHeader returns the header that holds the challenge in a response of that status, or "" if it is none.
func ChallengeHeader(status int) string { return challengeHeaders[status].challenge }

// Authorize returns a copy of req that answers the challenge in res (RFC 3261
// §22.2), or nil if it cannot. retried says that req is already such a copy.
func (t *Trunk) Authorize(req, res *sipmsg.Message, retried bool) *sipmsg.Message {
	headers, isChallenge := challengeHeaders[res.Status]
	if !isChallenge || t.Username == "" {
		return nil
	}
	for _, params := range sipmsg.Digests(res.Values(headers.challenge)...) {
		challenge := readChallenge(params)
		credentials, err := t.credentials(challenge, req)
		if err != nil {
			continue // an algorithm that we lack; RFC 8760 lets the server offer several
		}
		out := req.Clone()
		out.Del(headers.answer)
		for _, earlier := range req.Values(headers.answer) {
			if !isForRealm(earlier, challenge.Realm) {
				out.Add(headers.answer, earlier)
			} else if retried && !challenge.Stale {
				return nil // the password is wrong, and more tries might lock the account
			}
		}
		out.Add(headers.answer, credentials.String())
		return out
	}
	return nil
}

func isForRealm(credentials, realm string) bool {
	return slices.ContainsFunc(sipmsg.Digests(credentials), func(params sipmsg.Params) bool {
		own, _ := params.Get("realm")
		return own == realm
	})
}

// readChallenge stands in for the library's parser, which knows only lower case and single spaces.
func readChallenge(params sipmsg.Params) digest.Challenge {
	get := func(name string) string {
		value, _ := params.Get(name)
		return value
	}
	return digest.Challenge{
		Realm: get("realm"), Nonce: get("nonce"), Opaque: get("opaque"), Algorithm: get("algorithm"),
		QOP:   strings.Fields(strings.ReplaceAll(strings.ToLower(get("qop")), ",", " ")),
		Stale: strings.EqualFold(get("stale"), "true"), Userhash: strings.EqualFold(get("userhash"), "true"),
	}
}

// sessionHashes has the algorithms whose key includes both nonces (RFC 7616 §3.4.2). The library lacks them.
var sessionHashes = map[string]func() hash.Hash{"MD5-SESS": md5.New, "SHA-256-SESS": sha256.New, "SHA-512-256-SESS": sha512.New512_256}

// credentials returns the trunk's answer to a challenge of req.
func (t *Trunk) credentials(challenge digest.Challenge, req *sipmsg.Message) (*digest.Credentials, error) {
	options := digest.Options{
		Method: req.Method, URI: req.URI, Count: 1, Username: t.Username, Password: t.Password,
		GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(req.Body)), nil },
	}
	algorithm := challenge.Algorithm
	if newHash := sessionHashes[strings.ToUpper(algorithm)]; newHash != nil {
		sum := func(parts ...string) string {
			h := newHash()
			h.Write([]byte(strings.Join(parts, ":")))
			return hex.EncodeToString(h.Sum(nil))
		}
		options.Cnonce = rand.Text()
		options.A1 = sum(sum(t.Username, challenge.Realm, t.Password), challenge.Nonce, options.Cnonce)
		challenge.Algorithm = algorithm[:len(algorithm)-len("-sess")]
		if len(challenge.QOP) == 0 {
			challenge.QOP = []string{"auth"} // without which our nonce could not be sent (RFC 8760 §2.6)
		}
	}
	credentials, err := digest.Digest(&challenge, options)
	if err == nil {
		credentials.Algorithm = algorithm
	}
	return credentials, err
}

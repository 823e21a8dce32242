package trunk

import (
	"bytes"
	"io"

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
	for _, value := range res.Values(headers.challenge) {
		challenge, err := digest.ParseChallenge(value)
		if err != nil {
			continue
		}
		credentials, err := digest.Digest(challenge, digest.Options{
			Method: req.Method, URI: req.URI, Count: 1, Username: t.Username, Password: t.Password,
			GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(req.Body)), nil },
		})
		if err != nil {
			continue // an algorithm that we lack; RFC 8760 lets the server offer several
		}
		out := req.Clone()
		out.Del(headers.answer)
		for _, earlier := range req.Values(headers.answer) {
			if c, err := digest.ParseCredentials(earlier); err != nil || c.Realm != challenge.Realm {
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

package sipmsg

import "strings"

// Digests returns the parameters of each Digest challenge or answer in the values of
// a header such as WWW-Authenticate (RFC 3261 §25.1). Other schemes are passed over.
func Digests(values ...string) (digests []Params) {
	for _, rest := range values {
		inDigest := false
		for rest != "" {
			var item string
			item, rest = cutElement(rest)
			// A word that no "=" follows is a scheme, and starts the next challenge.
			if scheme, first := cutSpace(item); isToken(scheme) && first != "" && first[0] != '=' {
				item, inDigest = first, strings.EqualFold(scheme, "Digest")
				if inDigest {
					digests = append(digests, "")
				}
			}
			if inDigest {
				digests[len(digests)-1] += Params(";" + item)
			}
		}
	}
	return digests
}

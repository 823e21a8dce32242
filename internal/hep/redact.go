package hep

import "regexp"

// secretLine matches a line that may hold a secret, with the lines that it is
// folded on to (RFC 3261 §7.3.1). Its group is the secret part.
var secretLine = regexp.MustCompile(`(?im)^[ \t]*(?:` +
	`(?:proxy-)?authorization[ \t]*:|(?:proxy-)?authentication-info[ \t]*:|` +
	`a=crypto:(?:\d+[ \t]+\w+[ \t]+(?:inline:)?)?|a=key-mgmt:|a=ice-pwd:|k=` +
	`)[ \t]*([^\n]*(?:\n[ \t][^\n]*)*)`)

// redact overwrites a SIP message's credentials and media keys in place. Its
// length stays the same, so Content-Length is still true.
func redact(message []byte) {
	for _, match := range secretLine.FindAllSubmatchIndex(message, -1) {
		secret := message[match[2]:match[3]]
		for i, c := range secret {
			if c > ' ' {
				secret[i] = 'X'
			}
		}
	}
}

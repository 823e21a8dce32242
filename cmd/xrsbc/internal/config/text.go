package config

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"sort"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// parse reads a file as an editor saved it. It returns nil for an empty file,
// and for one that is not YAML, which it reports.
func (l *loader) parse(data []byte) *yaml.Node {
	lines := strings.Split(decodeText(data), "\n")
	for i, line := range lines {
		lines[i] = strings.TrimRight(line, " \t") // YAML takes a blank line with a tab for indentation.
		if cause := strayCharacter(lines[i]); cause != "" {
			l.failAt(i+1, "", "%s", cause)
		}
	}
	if len(l.problems) > 0 {
		return nil
	}

	docs, err := parseDocuments(lines)
	switch {
	case err != nil:
		l.failSyntax(lines, err)
	case len(docs) > 1:
		l.failAt(docs[1].Line, "", "a second YAML document starts here; remove the --- line")
	case len(docs) == 1:
		return docs[0].Content[0]
	}
	return nil
}

// parseDocuments returns the documents that are not empty.
func parseDocuments(lines []string) (docs []*yaml.Node, err error) {
	dec := yaml.NewDecoder(strings.NewReader(hideReferences(strings.Join(lines, "\n") + "\n")))
	for {
		doc := new(yaml.Node)
		if err := dec.Decode(doc); errors.Is(err, io.EOF) {
			return docs, nil
		} else if err != nil {
			return nil, err
		}
		if !isNull(doc.Content[0]) {
			docs = append(docs, doc)
		}
	}
}

// decodeText returns UTF-8 with LF line ends. Bytes that fit no encoding become U+FFFD.
func decodeText(data []byte) string {
	// Without a byte-order mark, UTF-16 shows in the first character (YAML 1.2 §5.2).
	encoding := utf.UTF8
	if len(data) >= 2 && data[0] == 0 {
		encoding = utf.UTF16(utf.BigEndian, utf.IgnoreBOM)
	} else if len(data) >= 2 && data[1] == 0 {
		encoding = utf.UTF16(utf.LittleEndian, utf.IgnoreBOM)
	}
	text, _, _ := transform.Bytes(utf.BOMOverride(encoding.NewDecoder()), data) // These decoders replace; they do not fail.
	return strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "").Replace(strings.ToValidUTF8(string(text), "\ufffd"))
}

var quotedOrComment = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|'[^']*'|(?:^|\s)#.*`)

// strayCharacter names the first character on a line that a word processor, a
// web page or a code page left there. YAML would misread it, or blame something else.
func strayCharacter(line string) string {
	const notUTF8 = "this line is not UTF-8; save the file as UTF-8"
	if strings.HasPrefix(line, "```") {
		return "a Markdown code fence is not YAML; remove this line"
	}
	if i := strings.IndexFunc(line, isReserved); i >= 0 {
		if strings.ContainsRune(line, unicode.ReplacementChar) {
			return notUTF8
		}
		return fmt.Sprintf("the unprintable character %U is here; remove it, and save the file as UTF-8 text", []rune(line[i:])[0])
	}
	bare := quotedOrComment.ReplaceAllStringFunc(line, func(s string) string {
		if (s[0] == '"' || s[0] == '\'') && strings.ContainsRune(s, unicode.ReplacementChar) {
			return string(unicode.ReplacementChar)
		}
		return ""
	})
	if indent := line[:len(line)-len(strings.TrimLeft(line, " \t"))]; strings.Contains(indent, "\t") && strings.TrimSpace(bare) != "" {
		return "this line is indented with a tab, which YAML forbids; use spaces"
	}
	for _, r := range bare {
		switch {
		case r <= unicode.MaxASCII:
		case r == unicode.ReplacementChar:
			return notUTF8
		case strings.ContainsRune("“”„‘’‚«»", r):
			return fmt.Sprintf(`a curly quote (%c) is not a quote to YAML; use " or '`, r)
		case unicode.IsSpace(r):
			return fmt.Sprintf("a non-breaking or other special space (%U) is not a space to YAML; type an ordinary one", r)
		case unicode.Is(unicode.Pd, r) || r == '−':
			return fmt.Sprintf("a typographic dash (%c) is not a hyphen; use -", r)
		case unicode.Is(unicode.Cf, r):
			return fmt.Sprintf("an invisible character (%U) is here; type the line again", r)
		}
	}
	return ""
}

func isReserved(r rune) bool { return unicode.IsControl(r) && r != '\t' || unicode.Is(unicode.Co, r) }

var syntaxErrorPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)

func (l *loader) failSyntax(lines []string, err error) {
	// The library's line is often that of the enclosing block. The true one is
	// the first at which the file, cut off there, fails in the same way.
	line := 1 + sort.Search(len(lines), func(i int) bool {
		_, cutErr := parseDocuments(lines[:i+1])
		return cutErr != nil && cutErr.Error() == err.Error()
	})
	cause := syntaxErrorPrefix.ReplaceAllString(err.Error(), "")
	if strings.HasPrefix(cause, "unknown anchor") { // It goes on to quote what may be a password.
		l.failAt(line, "", "a value that starts with * names no anchor; put it in quotes")
		return
	}
	if strings.Contains(cause, "unknown escape character") {
		l.failAt(line, "", `within double quotes, \ starts an escape; use single quotes, as in '^0(\d+)$'`)
		return
	}
	l.failAt(line, "", "not valid YAML (%s); check the indentation, close any bracket or quote, "+
		"and put quotes round a value that holds brackets or starts with punctuation", cause)
}

func isNull(n *yaml.Node) bool { return n.ShortTag() == "!!null" }

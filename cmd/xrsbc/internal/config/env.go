package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
)

// The braces of ${NAME} would end a [list] or {mapping}, so YAML is shown these
// private-use characters in their place. A file may not hold any itself.
const (
	hiddenOpen  = "\ue000"
	hiddenClose = "\ue001"
)

var (
	writtenReference = regexp.MustCompile(`\$\{([^{}\n"']*)\}`)
	hiddenReference  = regexp.MustCompile(`\$?\$` + hiddenOpen + `[^` + hiddenClose + `]*` + hiddenClose)
	variableName     = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	revealer         = strings.NewReplacer(hiddenOpen, "{", hiddenClose, "}")
)

func hideReferences(text string) string {
	return writtenReference.ReplaceAllString(text, "$$"+hiddenOpen+"${1}"+hiddenClose)
}

// asWritten undoes hideReferences.
func asWritten(text string) string { return revealer.Replace(text) }

// expand replaces each ${NAME} in one parsed value, so what a variable holds
// is never read as YAML. $${NAME} stands for ${NAME} itself, and so does ${1}, a group in a number rule.
func expand(value string) (string, error) {
	var err error
	expanded := hiddenReference.ReplaceAllStringFunc(value, func(reference string) string {
		reference = asWritten(reference)
		if strings.HasPrefix(reference, "$$") {
			return reference[1:]
		}
		name := reference[len("${") : len(reference)-len("}")]
		if len(name) == 1 && '0' <= name[0] && name[0] <= '9' {
			return reference
		}
		text, set := os.LookupEnv(name)
		if !variableName.MatchString(name) {
			err = errors.New("${…} takes only the name of an environment variable; write $${ for those characters themselves")
		} else if !set {
			err = fmt.Errorf("the environment variable %s is not set; set it, or write the value here", name)
		}
		return text
	})
	return expanded, err
}

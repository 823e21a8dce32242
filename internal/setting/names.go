package setting

import (
	"fmt"
	"slices"
	"strings"
)

// Name returns names[value], which is in lower case, or the value's type and number if it has none.
func Name[T ~uint8](value T, names []string) string {
	if int(value) >= len(names) {
		return fmt.Sprintf("%T(%d)", value, uint8(value))
	}
	return names[value]
}

// Parse sets value to what text names, in any letter case.
func Parse[T ~uint8](value *T, names []string, text []byte) error {
	i := slices.Index(names, strings.ToLower(strings.TrimSpace(string(text))))
	if i < 0 {
		return fmt.Errorf("%q is not one of %s", text, strings.Join(names, ", "))
	}
	*value = T(i)
	return nil
}

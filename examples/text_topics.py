"""
Topics of texts
===============

Sort support requests into three topics by the words that they use. Two requests share no word with
any topic. They would cost most, so they become the outliers. See :ref:`texts`.
"""

from matplotlib import pyplot
from sklearn.feature_extraction.text import TfidfVectorizer

from skrobust import SphericalKMeans

texts = [
    "I forgot my password and cannot log in",
    "How do I reset the password of my account?",
    "My account is locked after a wrong password",
    "The link to reset my password has expired",
    "I cannot log in to my account",
    "Where is my parcel? The delivery is late",
    "The tracking number of my parcel does not work",
    "Can I change the delivery address of my parcel?",
    "Tracking shows no delivery date",
    "The courier took my parcel to another address",
    "My card was charged twice for one invoice",
    "Please refund the payment to my card",
    "The invoice shows a payment that I never made",
    "I was charged after cancelling, and want a refund",
    "My card payment was declined",
    "Do penguins have knees?",
    "A very happy birthday to the whole team",
]

vectorizer = TfidfVectorizer(stop_words="english")
X = vectorizer.fit_transform(texts)  # sentence embeddings would serve as well
model = SphericalKMeans(3, n_outliers=2, random_state=0).fit(X)

words = vectorizer.get_feature_names_out()
topics = [words[center.argsort()[:-4:-1]] for center in model.cluster_centers_]
for label, topic in enumerate(topics):
    print(f"Topic {label}:", *topic)
print("Off topic:", [text for text, label in zip(texts, model.labels_, strict=True) if label < 0])
print(f"No other topics and outliers can save more than {model.optimality_gap_:.1%} of the cost.")

new_labels = model.predict(vectorizer.transform(["Is my parcel late?", "Will it rain today?"]))
print("New requests:", new_labels)

figure, ax = pyplot.subplots(figsize=(8.5, 5), layout="constrained")
image = ax.imshow(1 - model.transform(X), cmap="Blues", aspect="auto")
ax.set_xticks(range(len(topics)), ["\n".join(topic) for topic in topics])
ax.set_yticks(range(len(texts)), texts)
for tick, label in zip(ax.get_yticklabels(), model.labels_, strict=True):
    tick.set_color("C3" if label < 0 else "black")
figure.suptitle("Each request matches one topic, except for the two outliers in red")
figure.colorbar(image, label="cosine between request and topic")
pyplot.show()

# sphinx_gallery_start_ignore
assert model.labels_.tolist() == [*model.labels_[[0, 5, 10]].repeat(5), -1, -1]
assert new_labels.tolist() == [model.labels_[5], -1]
# sphinx_gallery_end_ignore
